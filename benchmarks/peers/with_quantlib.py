"""Heston calls at t = 1 by QuantLib's analytic engine. Arguments: the strikes."""

import sys

import QuantLib as ql

today, days = ql.Date(1, 1, 2021), ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = today
flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, days))
spot = ql.QuoteHandle(ql.SimpleQuote(100))
process = ql.HestonProcess(flat, flat, spot, 0.0175, 1.5768, 0.0398, 0.5751, -0.5711)
engine = ql.AnalyticHestonEngine(ql.HestonModel(process))
for strike in map(float, sys.argv[1:]):
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(today + 365)
    )
    option.setPricingEngine(engine)
    print(option.NPV())

description: Heston; log-price and variance, with correlated drivers
calculus: ito
initial: {x: x0, v: v0}
correlation: [[1, rho], [rho, 1]]
equations:
  dx: (mu - v/2)*dt + sqrt(v)*dW1
  dv: k*(theta - v)*dt + sigma*sqrt(v)*dW2

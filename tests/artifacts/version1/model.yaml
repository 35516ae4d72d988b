# The artifacts beside this file are in format version 1. Never write them again.
#   stochexp run model.yaml --max-order 1.5 -o .
#   stochexp run model.yaml --max-order 1.5 --basis ito -o ito    (its expansion, as ito.msgpack)
#   stochexp moments model.yaml --of 'var(v)' --of 'cov(x, v)' --of 'exp(x)' --order 1 -o moments.msgpack
name: Stored
description: Roots, quotients, functions, time, correlation and a number past 64 bits
calculus: stratonovich
initial: {x: 0, v: v0}
correlation: [[1, rho], [rho, 1]]
equations:
  dx: (10^30*t + sin(pi*a)/(1 + K))*dt + v^β*dW1
  dv: -v/K*dt + sqrt(2*v)*dW2

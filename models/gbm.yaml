description: Geometric Brownian motion; the Itô correction at its simplest
calculus: ito
initial: {y: y0}
equations:
  dy: mu*y*dt + sigma*y*dW

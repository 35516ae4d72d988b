description: Logistic growth; a parameter in a denominator
calculus: ito
initial: {y: y0}
equations:
  dy: r*y*(1 - y/K)*dt + sigma*y*dW

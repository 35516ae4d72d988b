description: Ornstein-Uhlenbeck; with additive noise, no calculus need be chosen
initial: {y: y0}
equations:
  dy: k*(theta - y)*dt + sigma*dW

description: The paper's example as an equation, from y0 = 0
calculus: stratonovich
initial: {y: 0}
equations:
  dy: a*(1 - y)*dt + b*y^2*dW

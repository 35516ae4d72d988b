description: The paper's example as an equation, from a symbolic y0
calculus: stratonovich
initial: {y: y0}
equations:
  dy: a*(1 - y)*dt + b*y^2*dW

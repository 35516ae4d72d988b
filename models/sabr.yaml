description: SABR; a symbolic power of the forward
calculus: ito
initial: {F: F0, alpha: alpha0}
correlation: [[1, rho], [rho, 1]]
equations:
  dF: alpha*F^beta*dW1
  dalpha: nu*alpha*dW2

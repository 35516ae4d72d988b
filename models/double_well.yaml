description: Double well; a cubic drift, and a parameter under a root
initial: {x: x0}
equations:
  dx: (a*x - b*x^3)*dt + sqrt(2*D)*dW

description: Van der Pol oscillator; two states, with noise on the velocity
initial: {x: x0, v: v0}
equations:
  dx: v*dt
  dv: (mu*(1 - x^2)*v - x)*dt + sigma*dW

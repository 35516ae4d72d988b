description: Forced pendulum; a trigonometric field, and a coefficient that depends on t
initial: {x: x0, v: 0}
equations:
  dx: v*dt
  dv: (-gamma*v - sin(x) + A*cos(omega*t))*dt + sigma*dW

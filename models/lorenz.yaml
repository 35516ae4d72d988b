description: Lorenz system; three states and three drivers, with few non-zero Qs
initial: {x: x0, y: y0, z: z0}
equations:
  dx: sigma*(y - x)*dt + epsilon*dW1
  dy: (x*(rho - z) - y)*dt + epsilon*dW2
  dz: (x*y - beta*z)*dt + epsilon*dW3

description: SIR epidemic; one noise in two states, and S, I and N as plain names
calculus: ito
initial: {S: S0, I: I0, R: 0}
equations:
  dS: -beta*S*I/N*dt - sigma*S*I/N*dW
  dI: (beta*S*I/N - gamma*I)*dt + sigma*S*I/N*dW
  dR: gamma*I*dt

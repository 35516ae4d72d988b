description: Cox-Ingersoll-Ross; a square-root field, so expansions need a truncation
calculus: ito
initial: {y: y0}
equations:
  dy: k*(theta - y)*dt + sigma*sqrt(y)*dW

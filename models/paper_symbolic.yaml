# Four iterations give 10,710 words.
description: The paper's example as Q rules, from a symbolic y0
q_rules:
  Q[0]: a*(1 - y0)*j[0] + b*y0^2*j[1]
  Q[1]: -a*j[0] + 2*b*y0*j[1]
  Q[2]: b*j[1]

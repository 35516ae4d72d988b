# dy = a(1 - y) dt + b y^2 o dW from y0 = 0. Four iterations give 676 words.
description: The paper's example as Q rules, from y0 = 0
q_rules:
  Q[0]: a*j[0]
  Q[1]: -a*j[0]
  Q[2]: b*j[1]

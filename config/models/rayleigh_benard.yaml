# Nine-mode model of Rayleigh-Bénard convection in square cells (Reiterer et al., 1998).
equations:
  C1: -sigma*b1*C1 - C2*C4 + b4*C4^2 + b3*C3*C5 - sigma*b2*C7
  C2: -sigma*C2 + C1*C4 - C2*C5 + C4*C5 - sigma/2*C9
  C3: -sigma*b1*C3 + C2*C4 - b4*C2^2 - b3*C1*C5 + sigma*b2*C8
  C4: -sigma*C4 - C2*C3 - C2*C5 + C4*C5 + sigma/2*C9
  C5: -sigma*b5*C5 + C2^2/2 - C4^2/2
  C6: -b6*C6 + C2*C9 - C4*C9
  C7: -b1*C7 - r*C1 + 2*C5*C8 - C4*C9
  C8: -b1*C8 + r*C3 - 2*C5*C7 + C2*C9
  C9: -C9 - C2*(r + 2*C6 + C8) + C4*(r + 2*C6 + C7)
parameters:
  r: 14 # reduced Rayleigh number
  sigma: 0.5 # Prandtl number
  a: 0.5 # horizontal wavenumber
  b1: 4*(1 + a^2)/(1 + 2*a^2)
  b2: (1 + 2*a^2)/(2*(1 + a^2))
  b3: 2*(1 - a^2)/(1 + a^2)
  b4: a^2/(1 + a^2)
  b5: 8*a^2/(1 + 2*a^2)
  b6: 4/(1 + 2*a^2)
initial: {C1: 0.01, C3: 0.01, C9: 0.01}

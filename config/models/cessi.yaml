# Stommel's two-box ocean model in the form of Cessi (1994).
equations:
  y: F - y*(1 + mu*(z - y)^2) # salinity difference
  z: -(z - 1)/eps - z*(1 + mu*(z - y)^2) # temperature difference
parameters:
  F: 0.855 # freshwater flux
  mu: 6.2 # diffusive over advective time scale
  eps: 0.1 # thermal relaxation over diffusive time scale
initial: {y: 0.4, z: 0.8} # near the lower branch

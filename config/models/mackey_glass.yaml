# The production of blood cells after Mackey and Glass (1977). Time is in days.
equations: {dx/dt: β x(t - τ) / (1 + x(t - τ)^n) - γ x}
parameters: {β: 0.2, γ: 0.1, n: 10, τ: 12}
initial: {x: 0.9}

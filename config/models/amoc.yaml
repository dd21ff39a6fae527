# The Atlantic overturning in three boxes under doubled CO₂, as printed by Alkhayuon, Ashwin,
# Jackson, Quinn and Wood (2019), after Wood et al. (2019). Time is in years, salinities are mass
# fractions, fluxes are in m³/s, and the hosing H is in Sv.
equations:
  VN SN' / Y: q_plus (ST - SN) + q_minus (SB - SN) + KN (ST - SN) - (FN + AN H Sv) S0
  VT ST' / Y: >-
    q_plus (γ SS + (1 - γ) SIP - ST) + q_minus (SN - ST) + KS (SS - ST) + KN (SN - ST)
    - (FT + AT H Sv) S0
definitions:
  q: λ (α (TS - T0) + β (SN - SS)) / (1 + λ α μ)
  q_plus: max(q, 0)
  q_minus: max(-q, 0)
  SIP: (C - VN SN - VT ST - VS SS - VB SB) / VIP
  AMOC: q / Sv
  zN: 100 (SN - S0)
  zT: 100 (ST - S0)
parameters:
  {
    H: 0, Y: 3.15e7, S0: 0.035, Sv: 1e6, α: 0.12, β: 790, TS: 7.919, T0: 3.87,
    VN: 0.3683e17, VT: 0.5418e17, VS: 0.6097e17, VIP: 1.486e17, VB: 9.925e17,
    λ: 1.62e7, μ: 22e-8, γ: 0.36, KN: 1.762 Sv, KS: 1.872 Sv, FN: 0.486 Sv, FT: -0.997 Sv,
    AN: 0.1311, AT: 0.6961, SS: 0.034427, SB: 0.034538, C: 4.4735e16,
  }
initial: {SN: 0.0353, ST: 0.0364}

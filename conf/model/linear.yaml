# A least-squares FIR filter, fitted in seconds. It exports as an impulse response.
defaults: [family_linear, _self_]

# For AIDA-X on a small pedal, such as a MOD Dwarf: the size that AIDA-X's own trainer calls standard.
defaults: [lstm_aidax, _self_]

hidden: 16

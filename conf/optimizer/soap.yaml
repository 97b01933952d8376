# The default: Adam in the eigenbasis of each layer's gradients (Vyas et al. 2024).
name: soap

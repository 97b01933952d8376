# A causal TCN for compressors and other long memories (Steinmetz and Reiss 2022). It hears 13,333 samples, as
# their TCN-300 does, which has 32 channels.
defaults: [family_tcn, _self_]

blocks: 4
channels: 16
kernel: 13
dilation_growth: 10

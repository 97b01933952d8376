# Needs several times SOAP's steps for the same error.
name: adam
betas: [0.9, 0.99]

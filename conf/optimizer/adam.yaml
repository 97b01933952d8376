# Needs several times SOAP's steps for the same error.
name: adam

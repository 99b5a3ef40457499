"""The certificate checker. It uses the standard library and our limits, and no other code of ours.

Read `arithmetic` (numbers), `exact` (polynomials), `steps` (what may be assumed) and `proof` (the identity), beside
formats/certificate.md. No float takes part.
"""

"""The narrow waist: block-structured conic programs, their solutions, and transformations of them."""

"""Where progress goes."""

import logging

log = logging.getLogger("pmo2sdp")

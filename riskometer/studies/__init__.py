"""Private: one question in, one frozen result out."""

"""Private: from a series of losses to each method's VaR and ES. `rolling.roll` is the way in.

These words are used throughout:

- `ends` holds, for each forecast, the index of the last loss that it sees.
- `tail_prob` is the probability of a worse loss, 1 − level.
- A *member* is one filter with one distribution for its residuals. A method is the mean of its members.
- *Figures* are VaR and ES, which are in the unit of the losses.
"""

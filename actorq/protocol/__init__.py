"""The messages that links and the coordinator exchange, and what each does on hearing them.

A round has two parts. In the talk, each link decides what to ask for. In the crossing, the links
agree on green and pass agents on.

Everything here is messages in and messages out, with no Trio and no clock.

- `messages`: the steps of a round, and what a message is.
- `kinds`: each built-in kind of message, declared once.
- `link`: one link, which is some talk and a crossing.
- `crossing`: the fixed part, which keeps agents safe.
- `talk`, `local`, `central`: the talk of a user's protocol, of a rule, and of a plan.
- `timers`: a link's own clock, and a protocol's timers.
- `fields`: which of a link's fields are its state.
- `subclassing`: the `Link` that tests subclass to plant a bug in one phase.
"""

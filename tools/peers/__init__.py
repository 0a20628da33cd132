"""The same protocol and `paper-local` on other frameworks, for the benchmarks to race.

Each peer takes a scenario and returns its final queues. None checks invariants, looks for repeats
or works out a bound, all of which actorq does in the time that it is charged.

Every peer gets actorq's own tricks. It runs under the patient collector, and for as many rounds. A
task wakes once a phase: it sends without waiting, rests at the barrier, and then finds its mail.
"""

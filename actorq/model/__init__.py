"""The paper's world: the torus, one round's dynamics, starting loads and queue files."""

"""The same run on arrays: no tasks and no messages, and the same queues in every round."""

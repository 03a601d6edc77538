"""The paper's studies, rerun through the public estimator and set beside its published numbers."""

from rinfer.replication.runner import STUDIES, Replication, list_studies, replicate

__all__ = ["STUDIES", "Replication", "list_studies", "replicate"]

"""The paper's studies, rerun on the public interface and set beside its published numbers."""

from rinfer.replication.runner import STUDIES, Replication, list_studies, replicate

__all__ = ["STUDIES", "Replication", "list_studies", "replicate"]

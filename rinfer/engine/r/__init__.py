"""Find, start and call R. Nothing else imports rpy2."""

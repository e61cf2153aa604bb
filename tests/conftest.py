import jax
from hypothesis import HealthCheck, settings

jax.config.update("jax_enable_x64", True)

_untimed = dict(deadline=None, database=None, suppress_health_check=list(HealthCheck))
settings.register_profile("quick", max_examples=100, derandomize=True, **_untimed)
settings.register_profile("long", max_examples=10_000, derandomize=False, **_untimed)
settings.load_profile("quick")

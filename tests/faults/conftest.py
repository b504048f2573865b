from tests.scale.story import hook, reference  # noqa: F401
from tests.servers import postgres, prefect, s3  # noqa: F401

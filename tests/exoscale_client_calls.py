"""Reports usage with Exoscale's own Python client and signer, for the metering test."""

import json
import sys

import requests
from exoscale.api.exceptions import ExoscaleAPIAuthException, ExoscaleAPIClientException
from exoscale.api.partner import Client
from exoscale_auth import ExoscaleV2Auth

facts: dict[str, str] = json.load(sys.stdin)
url, organization = facts["url"], facts["organization"]


def report(secret: str, quantity: float) -> object:
    client = Client(facts["apiKey"], secret, url=f"{url}/v1.alpha")
    usage = [{"product": "db", "variable": "storage", "quantity": quantity}]
    try:
        return client.metering_transaction(organization=organization, usage=usage)
    except (ExoscaleAPIAuthException, ExoscaleAPIClientException) as error:
        return type(error).__name__


answers = [report(facts["apiSecret"], quantity) for quantity in (0.1, 0.2, 3, -0.3, 0.00001, 0.000001)]
answers.append(report("wrong", 1))
billing = requests.post(
    f"{url}/orgs/{organization}/usage?b=x%20y&a=1&twice=1&twice=2",
    json={"records": [{"variable": "heures é", "quantity": 1.5}]},
    auth=ExoscaleV2Auth(facts["apiKey"], facts["apiSecret"]),
    timeout=60,
)
print(json.dumps([*answers, billing.json()]))

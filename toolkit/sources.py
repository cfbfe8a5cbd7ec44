"""The papers that methods are credited to."""

import re

SOURCES = {
    "moiseev": "A. Moiseev, A. Nazarov and S. Paul. Asymptotic diffusion analysis of multi-server retrial queue with "
    "hyper-exponential service. Mathematics 8(4), 531, 2020.",
    "nazarov": "A. A. Nazarov and E. A. Fedorova. A modification of the asymptotic analysis method under heavy load, "
    "on the example of the M/M/1 retrial queue (in Russian). 2016. doi:10.17223/19988605/37/6.",
    "fedorova": "E. Fedorova. Retrial queue MMPP/M/N under heavy load condition. Communications in Computer and "
    "Information Science 1605, 252-265, 2022.",
    "falin": "G. Falin, A. Rodrigo and M. Vazquez. A new model for the M/G/1 retrial queue. Documento de trabajo 9411, "
    "Universidad Complutense, Madrid, 1994.",
}


def short_form(key: str) -> str:
    """The first author and the year."""
    return f"{key.title()} ({re.findall(r'(?:19|20)[0-9][0-9](?=[.])', SOURCES[key])[0]})"

import tlmpi


class Stays(tlmpi.Observable):
    fingerprint = "stays 1"

    def remember(self, n):
        return n.astype(bool)

    def measure(self, n, origin):
        return (n * origin).sum(axis=-1)

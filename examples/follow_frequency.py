import json
import sys

import zmq

feed = zmq.Context().socket(zmq.SUB)
feed.connect(sys.argv[1])  # The address that `serve --feed` was given.
feed.subscribe("transient")
while event := json.loads(feed.recv_multipart()[1]):  # A sequence could follow this frequency.
    print(event["index"], event["frequency_hz"], event["rejected"], flush=True)

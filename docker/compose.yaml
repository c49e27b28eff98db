# From the repository's root:  SCANNER=ADDRESS docker compose -f docker/compose.yaml up -d
name: mrs-streamer

services:
  server:
    image: mrs-streamer
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command:
      - serve
      - --host=0.0.0.0
      - --output=/results
      # The health check comes from 127.0.0.1.
      - --allow=127.0.0.1,${SCANNER:?set SCANNER to the address that the scanner connects from}
      - --monitor-host=0.0.0.0
      - --monitor-port=8080
    ports:
      - "9002:9002"
      - "127.0.0.1:8080:8080" # The live page has no login, so it stays on this computer.
    volumes:
      - results:/results
    restart: unless-stopped
    init: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

volumes:
  results:

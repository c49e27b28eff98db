# The server with an Orthanc beside it, to try DICOM output. From the repository's root:
#   IMAGES=FOLDER docker compose -f docker/compose.pacs.yaml up
# FOLDER holds DICOM images of the exams. Orthanc's viewer is then at http://127.0.0.1:8042.
name: mrs-streamer-pacs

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
      - --monitor-host=0.0.0.0
      - --monitor-port=8080
      - --identity=/images
      - --pacs=ORTHANC@orthanc:4242
    # Nothing here has a login, so every port stays on this computer.
    ports: ["127.0.0.1:9002:9002", "127.0.0.1:8080:8080"]
    volumes:
      - results:/results
      - ${IMAGES:?set IMAGES to the full path of a folder of DICOM images}:/images:ro
    init: true

  orthanc:
    image: orthancteam/orthanc
    environment:
      ORTHANC__AUTHENTICATION_ENABLED: "false"
    ports: ["127.0.0.1:8042:8042"]
    volumes:
      - archive:/var/lib/orthanc/db

volumes:
  results:
  archive:

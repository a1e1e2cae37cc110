# docker compose -f docker-compose.yml -f docker-compose.gpu.yml up -d
services:
  meshsift:
    image: meshsift:local-cuda
    pull_policy: build
    build:
      context: .
      args:
        TORCH_INDEX: ""
    deploy:
      resources:
        reservations:
          devices:
            - {driver: nvidia, count: 1, capabilities: [gpu]}

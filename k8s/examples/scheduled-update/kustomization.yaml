apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: cloudflux
resources:
  - ../../base
  - cronjob.yaml
configMapGenerator:
  - name: scheduled-job
    files: [job.yaml]
images:
  - name: cloudflux
    newName: registry.example/cloudflux
    newTag: 0.3.0

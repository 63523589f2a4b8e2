apiVersion: v2
name: osb-operator
description: Orders services from Open Service Brokers and delivers their credentials as Secrets
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: ">=1.30.0-0"
keywords: [open-service-broker, operator, service-binding]

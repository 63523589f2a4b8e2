-- Argo CD's health check for ServiceBroker, ServiceInstance, ServiceBinding and ServiceAction.

local annotations = obj.metadata.annotations or {}
if annotations["osb-operator.dev/paused"] == "true" then
  return { status = "Suspended", message = "Paused by the annotation osb-operator.dev/paused" }
end

local status = obj.status or {}
if status.observedGeneration == obj.metadata.generation then
  -- Check Ready last, because it stays True during an update and after a failed update.
  for _, verdict in ipairs({ { "Stalled", "Degraded" }, { "Reconciling", "Progressing" }, { "Ready", "Healthy" } }) do
    for _, condition in ipairs(status.conditions or {}) do
      if condition.type == verdict[1] and condition.status == "True" then
        return { status = verdict[2], message = condition.message }
      end
    end
  end
end

return { status = "Progressing", message = "Waiting for osb-operator" }

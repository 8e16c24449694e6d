# Has Prometheus watch starclean. docs/monitoring.md says how to install it.

global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml  # beside this file

scrape_configs:
  - job_name: starclean  # the alerts and the dashboard look for this name
    static_configs:
      - targets: ["127.0.0.1:9464"]  # `http.listen` of each daemon
    # Once the daemon has users, put the output of `starclean token add prometheus` in this file:
    # authorization:
    #   credentials_file: /etc/prometheus/starclean.token
    # If it has `http.cert_file`, list the target by a name that is in the certificate, and add:
    # scheme: https
    # tls_config:
    #   ca_file: /etc/prometheus/starclean-ca.pem  # unless a public authority signed it

# Prometheus only shows alerts. To have them sent to people, run an Alertmanager:
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["127.0.0.1:9093"]

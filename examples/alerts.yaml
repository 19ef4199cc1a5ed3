# Prometheus alert rules. Start services with OTEL_METRICS_EXPORTER=prometheus and KAFKA_OTEL_PIPELINE=true.
# A name gains `_seconds` when metrics go by OTLP, so the rules take it with and without.
groups:
  - name: kafka-otel
    rules:
      - alert: KafkaConsumerStuck
        expr: |
          max by (messaging_consumer_group_name, messaging_destination_name, messaging_destination_partition_id)
            ({__name__=~"kafka_otel_consumer_lag_time(_seconds)?"}) > 300
          unless (
            sum by (messaging_consumer_group_name, messaging_destination_name, messaging_destination_partition_id)
              (rate(messaging_client_consumed_messages_total{error_type=""}[5m])) > 0
            unless
            sum by (messaging_consumer_group_name, messaging_destination_name, messaging_destination_partition_id)
              (rate(messaging_client_consumed_messages_total{error_type=""}[5m]))
            <=
            sum by (messaging_consumer_group_name, messaging_destination_name, messaging_destination_partition_id)
              (rate(kafka_otel_record_redeliveries_total[5m]))
          )
        for: 2m
        annotations:
          summary: A record has waited five minutes, and its partition has finished no new one in that time. The service's console names a record that hangs or keeps failing.

      - alert: KafkaGroupGone
        expr: |
          max by (messaging_consumer_group_name, messaging_destination_name)
            (max_over_time(kafka_otel_consumer_lag_unknown[6h]))
          unless
          max by (messaging_consumer_group_name, messaging_destination_name) (kafka_otel_consumer_lag_unknown)
        for: 3m
        annotations:
          summary: No member of the group reports on this topic any more. A group that was retired is forgotten after six hours.

      - alert: KafkaLagUnknown
        expr: |
          min by (messaging_consumer_group_name, messaging_destination_name, messaging_destination_partition_id)
            (kafka_otel_consumer_lag_unknown) == 1
        for: 5m
        annotations:
          summary: The offsets of this partition cannot be read, so the other rules say nothing about it.

      - alert: KafkaRecordsLost
        expr: |
          sum by (messaging_consumer_group_name, messaging_destination_name)
            (increase(kafka_otel_record_lost_total[15m])) > 0
        annotations:
          summary: Retention has removed records before the group read them.

      - alert: KafkaRecordsRepeated
        expr: |
          sum by (messaging_consumer_group_name, messaging_destination_name)
            (rate(kafka_otel_record_redeliveries_total[5m])) > 0
        for: 10m
        annotations:
          summary: The same records keep coming. kafka_otel_consumer_events_total has the reason of each rebalance.

      - alert: KafkaTransactionBlocking
        expr: |
          max by (messaging_consumer_group_name, messaging_destination_name, messaging_destination_partition_id)
            (kafka_otel_consumer_blocked) > 0
        for: 5m
        annotations:
          summary: An open transaction holds records back. kafka-transactions.sh find-hanging names its producer.

      - alert: KafkaLagGrowing
        expr: |
          sum by (messaging_consumer_group_name, messaging_destination_name) (kafka_otel_consumer_lag) > 1000
          and
          sum by (messaging_consumer_group_name, messaging_destination_name) (deriv(kafka_otel_consumer_lag[5m])) > 0
        for: 10m
        annotations:
          summary: Records arrive faster than the group handles them.

      - alert: KafkaRecordsFailing
        expr: |
          sum by (messaging_consumer_group_name, messaging_destination_name)
            (rate(messaging_client_consumed_messages_total{error_type!=""}[5m]))
          /
          sum by (messaging_consumer_group_name, messaging_destination_name)
            (rate(messaging_client_consumed_messages_total[5m])) > 0.01
        for: 5m
        annotations:
          summary: More than 1% of records fail. kafka_otel_record_outcomes_total says what became of them.

      - alert: KafkaTraceContextsBroken
        expr: |
          sum by (messaging_destination_name, kafka_otel_context_reason)
            (rate(kafka_otel_context_verdicts_total{kafka_otel_context_status="invalid"}[5m])) > 0
        for: 10m
        annotations:
          summary: A producer writes trace headers that cannot be read. kafka-otel doctor shows examples.

      - alert: KafkaPipelineOld
        expr: |
          histogram_quantile(0.95,
            sum by (le, kafka_otel_pipeline_origin, messaging_consumer_group_name)
              (rate({__name__=~"kafka_otel_pipeline_age(_seconds)?_bucket"}[5m]))) > 300
        for: 5m
        annotations:
          summary: Records reach this stage more than five minutes after their first send.

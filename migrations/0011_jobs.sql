CREATE TABLE "job_balances" (
	"job_id" uuid PRIMARY KEY NOT NULL,
	"deposit" double precision DEFAULT 0 NOT NULL,
	"held" double precision DEFAULT 0 NOT NULL,
	"spent" double precision DEFAULT 0 NOT NULL
);
--> statement-breakpoint
CREATE TABLE "job_tasks" (
	"job_id" uuid NOT NULL,
	"kind" text NOT NULL,
	"key" text NOT NULL,
	"ordinal" bigint GENERATED ALWAYS AS IDENTITY (sequence name "job_tasks_ordinal_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"account_id" uuid NOT NULL,
	"job_created" timestamp (3) with time zone NOT NULL,
	"data" json,
	"cost" double precision DEFAULT 0 NOT NULL,
	"lane" integer,
	"token" uuid,
	"running" boolean DEFAULT false NOT NULL,
	"due" timestamp (3) with time zone DEFAULT now() NOT NULL,
	"retries" integer DEFAULT 0 NOT NULL,
	"crashes" integer DEFAULT 0 NOT NULL,
	CONSTRAINT "job_tasks_job_id_kind_key_pk" PRIMARY KEY("job_id","kind","key")
);
--> statement-breakpoint
DROP INDEX "batch_jobs_processing";--> statement-breakpoint
CREATE INDEX "job_tasks_by_lane" ON "job_tasks" USING btree ("job_id","kind","lane","ordinal");--> statement-breakpoint
CREATE INDEX "job_tasks_by_token" ON "job_tasks" USING btree ("token") WHERE token is not null;--> statement-breakpoint
CREATE INDEX "job_tasks_due" ON "job_tasks" USING btree ("running","kind","due") WHERE token is not null;--> statement-breakpoint
CREATE INDEX "job_tasks_first_lanes" ON "job_tasks" USING btree ("account_id","kind","due") WHERE lane = 0;--> statement-breakpoint
-- Unfinished work becomes tasks. Workers put them into the queue when they start.
INSERT INTO job_tasks (job_id, account_id, job_created, kind, key, cost, retries)
SELECT id, account_id, created, kind, key, cost, retries FROM (
	SELECT id, account_id, created, 'batch-analysis' AS kind, '' AS key, 0::float8 AS cost, 0 AS retries, 0::bigint AS position
	FROM batch_jobs WHERE status = 'ANALYSING' AND error IS NULL
	UNION ALL
	SELECT j.id, account_id, created, 'batch-tile', t.id::text, cost, 0, t.id
	FROM batch_jobs j JOIN batch_tiles t ON job_id = j.id WHERE t.status IN ('QUEUED', 'PROCESSING')
	UNION ALL
	SELECT id, account_id, created, 'order-part', position::text, 0, 0, position
	FROM orders JOIN order_parts ON order_id = id
	WHERE state IN ('queued', 'running') AND pending_parts > 0 AND outcome IS NULL
	UNION ALL
	SELECT id, account_id, created, 'order-delivery', '', 0, 0, 0
	FROM orders WHERE state IN ('queued', 'running') AND pending_parts = 0
	UNION ALL
	SELECT p.id, account_id, created, 'import-delivery', d.id::text,
		CASE WHEN charged AND d.status = 'WAITING' THEN d.sqkm ELSE 0 END, setbacks, d.ordinal
	FROM import_purchases p JOIN import_deliveries d ON purchase_id = p.id
	WHERE p.status <> 'CREATED' AND d.status IN ('WAITING', 'DELIVERED', 'PREPARING', 'INGESTING')
	UNION ALL
	SELECT id, account_id, created, 'import-search', '', 0, 0, 0
	FROM import_purchases WHERE status = 'RUNNING' AND searching
	UNION ALL
	SELECT p.id, account_id, created, 'import-archive', d.id::text, 0, 0, d.ordinal
	FROM import_purchases p JOIN import_deliveries d ON purchase_id = p.id JOIN import_archives a ON delivery_id = d.id
	WHERE a.status IN ('WAITING', 'PREPARING')
	UNION ALL
	SELECT c.id, account_id, c.created, 'ingest-tile', t.id::text, 0, 0, t.ordinal
	FROM byoc_collections c JOIN byoc_tiles t ON collection_id = c.id WHERE status IN ('WAITING', 'INGESTING')
	UNION ALL
	SELECT id, account_id, created, 'ingest-zarr', '', 0, 0, 0
	FROM zarr_collections WHERE status IN ('CREATED', 'INGESTING')
) AS unfinished ORDER BY position;--> statement-breakpoint
-- Reports and webhook calls were recorded only in the queue, which a new database does not have yet.
DO $$ BEGIN
	IF to_regclass('pgboss.job') IS NULL THEN RETURN; END IF;
	INSERT INTO job_tasks (job_id, account_id, job_created, kind, key)
	SELECT j.id, account_id, created, 'batch-report', ''
	FROM batch_jobs j JOIN pgboss.job q ON q.name = 'batch-report' AND q.data->>'jobId' = j.id::text
	ON CONFLICT DO NOTHING;
	INSERT INTO job_tasks (job_id, account_id, job_created, kind, key, data)
	SELECT o.id, account_id, created, 'order-webhook', q.data->>'to', (q.data - 'orderId')::json
	FROM orders o JOIN pgboss.job q ON q.name = 'order-webhook' AND q.data->>'orderId' = o.id::text
	ON CONFLICT DO NOTHING;
	DELETE FROM pgboss.job;
	DROP INDEX IF EXISTS pgboss.job_next;
END $$;--> statement-breakpoint
INSERT INTO job_balances (job_id, deposit, held, spent)
SELECT id, drawn, held, spent FROM batch_jobs WHERE id IN (SELECT job_id FROM job_tasks)
UNION ALL
SELECT job_id, 0, sum(cost), 0 FROM job_tasks WHERE kind = 'import-delivery' GROUP BY job_id;--> statement-breakpoint
ALTER TABLE "batch_jobs" DROP COLUMN "drawn";--> statement-breakpoint
ALTER TABLE "batch_jobs" DROP COLUMN "held";--> statement-breakpoint
ALTER TABLE "batch_tiles" DROP COLUMN "turn";--> statement-breakpoint
ALTER TABLE "import_deliveries" DROP COLUMN "charged";--> statement-breakpoint
ALTER TABLE "import_deliveries" DROP COLUMN "turn";--> statement-breakpoint
ALTER TABLE "import_deliveries" DROP COLUMN "setbacks";--> statement-breakpoint
ALTER TABLE "import_purchases" DROP COLUMN "turn";--> statement-breakpoint
ALTER TABLE "byoc_tiles" DROP COLUMN "generation";--> statement-breakpoint
ALTER TABLE "zarr_collections" DROP COLUMN "generation";
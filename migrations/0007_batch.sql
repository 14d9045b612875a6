CREATE TABLE "batch_jobs" (
	"id" uuid PRIMARY KEY NOT NULL,
	"ordinal" bigint GENERATED ALWAYS AS IDENTITY (sequence name "batch_jobs_ordinal_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"account_id" uuid NOT NULL,
	"api" text NOT NULL,
	"description" text,
	"collection_id" uuid,
	"status" text DEFAULT 'CREATED' NOT NULL,
	"user_action" text DEFAULT 'NONE' NOT NULL,
	"stopped_reason" text,
	"error" text,
	"tile_count" integer DEFAULT 0 NOT NULL,
	"processed" integer DEFAULT 0 NOT NULL,
	"failed" integer DEFAULT 0 NOT NULL,
	"estimate" double precision,
	"drawn" double precision DEFAULT 0 NOT NULL,
	"held" double precision DEFAULT 0 NOT NULL,
	"spent" double precision DEFAULT 0 NOT NULL,
	"created" timestamp (3) with time zone DEFAULT now() NOT NULL,
	"updated" timestamp (3) with time zone DEFAULT now() NOT NULL,
	"user_action_updated" timestamp (3) with time zone DEFAULT now() NOT NULL,
	"reported" timestamp (3) with time zone DEFAULT now() NOT NULL
);
--> statement-breakpoint
CREATE TABLE "batch_specs" (
	"job_id" uuid PRIMARY KEY NOT NULL,
	"request" json NOT NULL,
	"plan" json NOT NULL,
	"layout" json,
	"secrets" text NOT NULL
);
--> statement-breakpoint
CREATE TABLE "batch_tiles" (
	"job_id" uuid NOT NULL,
	"id" integer NOT NULL,
	"number" bigint NOT NULL,
	"name" text,
	"frame" json,
	"skip" boolean DEFAULT false NOT NULL,
	"status" text DEFAULT 'PENDING' NOT NULL,
	"turn" integer DEFAULT 0 NOT NULL,
	"cost" double precision DEFAULT 0 NOT NULL,
	"error" text,
	"delivered" boolean DEFAULT false NOT NULL,
	CONSTRAINT "batch_tiles_job_id_id_pk" PRIMARY KEY("job_id","id")
);
--> statement-breakpoint
ALTER TABLE "batch_jobs" ADD CONSTRAINT "batch_jobs_account_id_accounts_id_fk" FOREIGN KEY ("account_id") REFERENCES "public"."accounts"("id") ON DELETE no action ON UPDATE no action;--> statement-breakpoint
ALTER TABLE "batch_jobs" ADD CONSTRAINT "batch_jobs_collection_id_byoc_collections_id_fk" FOREIGN KEY ("collection_id") REFERENCES "public"."byoc_collections"("id") ON DELETE set null ON UPDATE no action;--> statement-breakpoint
ALTER TABLE "batch_specs" ADD CONSTRAINT "batch_specs_job_id_batch_jobs_id_fk" FOREIGN KEY ("job_id") REFERENCES "public"."batch_jobs"("id") ON DELETE cascade ON UPDATE no action;--> statement-breakpoint
ALTER TABLE "batch_tiles" ADD CONSTRAINT "batch_tiles_job_id_batch_jobs_id_fk" FOREIGN KEY ("job_id") REFERENCES "public"."batch_jobs"("id") ON DELETE cascade ON UPDATE no action;--> statement-breakpoint
CREATE INDEX "batch_jobs_account_id_api_ordinal_index" ON "batch_jobs" USING btree ("account_id","api","ordinal");--> statement-breakpoint
CREATE INDEX "batch_jobs_collection_id_index" ON "batch_jobs" USING btree ("collection_id");--> statement-breakpoint
CREATE INDEX "batch_jobs_processing" ON "batch_jobs" USING btree ("account_id","ordinal") WHERE status = 'PROCESSING';--> statement-breakpoint
CREATE INDEX "batch_tiles_job_id_status_id_index" ON "batch_tiles" USING btree ("job_id","status","id");
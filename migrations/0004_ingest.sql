CREATE TABLE "byoc_collections" (
	"id" uuid PRIMARY KEY DEFAULT gen_random_uuid() NOT NULL,
	"ordinal" bigint GENERATED ALWAYS AS IDENTITY (sequence name "byoc_collections_ordinal_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"key" integer NOT NULL,
	"account_id" uuid NOT NULL,
	"name" text NOT NULL,
	"s3_bucket" text NOT NULL,
	"created" timestamp (3) with time zone DEFAULT now() NOT NULL,
	"kind" text NOT NULL,
	"bands" json NOT NULL,
	"no_data" double precision,
	"max_meters_per_pixel" double precision,
	CONSTRAINT "byoc_collections_key_unique" UNIQUE("key")
);
--> statement-breakpoint
CREATE TABLE "byoc_tiles" (
	"id" uuid PRIMARY KEY DEFAULT gen_random_uuid() NOT NULL,
	"ordinal" bigint GENERATED ALWAYS AS IDENTITY (sequence name "byoc_tiles_ordinal_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"collection_id" uuid NOT NULL,
	"path" text COLLATE "C" NOT NULL,
	"sensing_time" timestamp (3) with time zone,
	"cover" json,
	"properties" json,
	"attachments" text[],
	"status" text DEFAULT 'WAITING' NOT NULL,
	"generation" integer DEFAULT 1 NOT NULL,
	"files" json,
	"cause" text,
	"created" timestamp (3) with time zone DEFAULT now() NOT NULL,
	"ingestion_start" timestamp (3) with time zone,
	CONSTRAINT "byoc_tiles_collectionId_path_unique" UNIQUE("collection_id","path")
);
--> statement-breakpoint
CREATE TABLE "zarr_collections" (
	"id" uuid PRIMARY KEY DEFAULT gen_random_uuid() NOT NULL,
	"ordinal" bigint GENERATED ALWAYS AS IDENTITY (sequence name "zarr_collections_ordinal_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"key" integer NOT NULL,
	"account_id" uuid NOT NULL,
	"name" text NOT NULL,
	"s3_bucket" text NOT NULL,
	"created" timestamp (3) with time zone DEFAULT now() NOT NULL,
	"path" text NOT NULL,
	"crs" text,
	"status" text DEFAULT 'CREATED' NOT NULL,
	"generation" integer DEFAULT 1 NOT NULL,
	"ingestion_errors" text,
	"contents" json,
	CONSTRAINT "zarr_collections_key_unique" UNIQUE("key")
);
--> statement-breakpoint
CREATE TABLE "zarr_steps" (
	"collection_id" uuid PRIMARY KEY NOT NULL,
	"item_ids" text[] NOT NULL
);
--> statement-breakpoint
ALTER TABLE "byoc_collections" ADD CONSTRAINT "byoc_collections_key_collections_key_fk" FOREIGN KEY ("key") REFERENCES "public"."collections"("key") ON DELETE cascade ON UPDATE no action;--> statement-breakpoint
ALTER TABLE "byoc_collections" ADD CONSTRAINT "byoc_collections_account_id_accounts_id_fk" FOREIGN KEY ("account_id") REFERENCES "public"."accounts"("id") ON DELETE no action ON UPDATE no action;--> statement-breakpoint
ALTER TABLE "byoc_tiles" ADD CONSTRAINT "byoc_tiles_collection_id_byoc_collections_id_fk" FOREIGN KEY ("collection_id") REFERENCES "public"."byoc_collections"("id") ON DELETE cascade ON UPDATE no action;--> statement-breakpoint
ALTER TABLE "zarr_collections" ADD CONSTRAINT "zarr_collections_key_collections_key_fk" FOREIGN KEY ("key") REFERENCES "public"."collections"("key") ON DELETE cascade ON UPDATE no action;--> statement-breakpoint
ALTER TABLE "zarr_collections" ADD CONSTRAINT "zarr_collections_account_id_accounts_id_fk" FOREIGN KEY ("account_id") REFERENCES "public"."accounts"("id") ON DELETE no action ON UPDATE no action;--> statement-breakpoint
ALTER TABLE "zarr_steps" ADD CONSTRAINT "zarr_steps_collection_id_zarr_collections_id_fk" FOREIGN KEY ("collection_id") REFERENCES "public"."zarr_collections"("id") ON DELETE cascade ON UPDATE no action;--> statement-breakpoint
CREATE INDEX "byoc_collections_account_id_ordinal_index" ON "byoc_collections" USING btree ("account_id","ordinal");--> statement-breakpoint
CREATE INDEX "byoc_tiles_collection_id_ordinal_index" ON "byoc_tiles" USING btree ("collection_id","ordinal");--> statement-breakpoint
CREATE INDEX "byoc_tiles_unfinished" ON "byoc_tiles" USING btree ("collection_id","status","ordinal") WHERE status <> 'INGESTED';--> statement-breakpoint
CREATE INDEX "byoc_tiles_by_time" ON "byoc_tiles" USING btree ("collection_id","sensing_time") WHERE files is not null;--> statement-breakpoint
CREATE INDEX "zarr_collections_account_id_ordinal_index" ON "zarr_collections" USING btree ("account_id","ordinal");
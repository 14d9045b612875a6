CREATE TABLE "folder_scans" (
	"folder" text PRIMARY KEY NOT NULL,
	"scanned_at" timestamp (3) with time zone NOT NULL,
	"identity" text,
	"files" integer NOT NULL,
	"items" integer NOT NULL,
	"collections" integer NOT NULL,
	"errors" integer NOT NULL,
	"skipped" integer NOT NULL,
	"notes" jsonb NOT NULL
);
--> statement-breakpoint
CREATE TABLE "skipped_files" (
	"folder" text NOT NULL,
	"ordinal" integer NOT NULL,
	"file" text NOT NULL,
	"reason" text NOT NULL,
	"remedy" text NOT NULL,
	"failed" boolean NOT NULL,
	CONSTRAINT "skipped_files_folder_ordinal_pk" PRIMARY KEY("folder","ordinal")
);
--> statement-breakpoint
ALTER TABLE "skipped_files" ADD CONSTRAINT "skipped_files_folder_folder_scans_folder_fk" FOREIGN KEY ("folder") REFERENCES "public"."folder_scans"("folder") ON DELETE cascade ON UPDATE no action;
ALTER TABLE "collections" ADD COLUMN "bands" jsonb;--> statement-breakpoint
ALTER TABLE "collections" ADD COLUMN "processing" jsonb;
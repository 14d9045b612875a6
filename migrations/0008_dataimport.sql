CREATE TABLE "import_archives" (
	"delivery_id" uuid PRIMARY KEY NOT NULL,
	"status" text NOT NULL,
	"requested" timestamp (3) with time zone NOT NULL,
	"size" bigint
);
--> statement-breakpoint
CREATE TABLE "import_deliveries" (
	"id" uuid PRIMARY KEY DEFAULT gen_random_uuid() NOT NULL,
	"ordinal" bigint GENERATED ALWAYS AS IDENTITY (sequence name "import_deliveries_ordinal_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"purchase_id" uuid NOT NULL,
	"product_id" text NOT NULL,
	"product" json NOT NULL,
	"area" json NOT NULL,
	"sqkm" numeric(18, 6) NOT NULL,
	"charged" boolean DEFAULT false NOT NULL,
	"status" text DEFAULT 'WAITING' NOT NULL,
	"requested" timestamp (3) with time zone,
	"provider_order" text,
	"prepared" json,
	"tile_id" uuid,
	"turn" integer DEFAULT 0 NOT NULL,
	"setbacks" integer DEFAULT 0 NOT NULL,
	"error_message" text,
	CONSTRAINT "import_deliveries_purchaseId_productId_unique" UNIQUE("purchase_id","product_id")
);
--> statement-breakpoint
CREATE TABLE "import_purchases" (
	"id" uuid PRIMARY KEY DEFAULT gen_random_uuid() NOT NULL,
	"ordinal" bigint GENERATED ALWAYS AS IDENTITY (sequence name "import_purchases_ordinal_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"kind" text NOT NULL,
	"account_id" uuid NOT NULL,
	"name" text NOT NULL,
	"collection_id" uuid,
	"status" text DEFAULT 'CREATED' NOT NULL,
	"input" json NOT NULL,
	"api_key" text,
	"dataset" text NOT NULL,
	"sqkm" numeric(18, 6) NOT NULL,
	"searching" boolean NOT NULL,
	"turn" integer DEFAULT 0 NOT NULL,
	"searched" timestamp (3) with time zone,
	"error_message" text,
	"created" timestamp (3) with time zone DEFAULT now() NOT NULL,
	"deleted" boolean DEFAULT false NOT NULL
);
--> statement-breakpoint
CREATE TABLE "import_quotas" (
	"account_id" uuid NOT NULL,
	"dataset" text NOT NULL,
	"total" numeric(18, 6),
	"used" numeric(18, 6) DEFAULT 0 NOT NULL,
	CONSTRAINT "import_quotas_account_id_dataset_pk" PRIMARY KEY("account_id","dataset")
);
--> statement-breakpoint
ALTER TABLE "import_archives" ADD CONSTRAINT "import_archives_delivery_id_import_deliveries_id_fk" FOREIGN KEY ("delivery_id") REFERENCES "public"."import_deliveries"("id") ON DELETE cascade ON UPDATE no action;--> statement-breakpoint
ALTER TABLE "import_deliveries" ADD CONSTRAINT "import_deliveries_purchase_id_import_purchases_id_fk" FOREIGN KEY ("purchase_id") REFERENCES "public"."import_purchases"("id") ON DELETE cascade ON UPDATE no action;--> statement-breakpoint
ALTER TABLE "import_purchases" ADD CONSTRAINT "import_purchases_account_id_accounts_id_fk" FOREIGN KEY ("account_id") REFERENCES "public"."accounts"("id") ON DELETE no action ON UPDATE no action;--> statement-breakpoint
ALTER TABLE "import_quotas" ADD CONSTRAINT "import_quotas_account_id_accounts_id_fk" FOREIGN KEY ("account_id") REFERENCES "public"."accounts"("id") ON DELETE no action ON UPDATE no action;--> statement-breakpoint
CREATE INDEX "import_deliveries_purchase_id_ordinal_index" ON "import_deliveries" USING btree ("purchase_id","ordinal");--> statement-breakpoint
CREATE INDEX "import_deliveries_purchase_id_status_index" ON "import_deliveries" USING btree ("purchase_id","status");--> statement-breakpoint
CREATE INDEX "import_purchases_account_id_ordinal_index" ON "import_purchases" USING btree ("account_id","ordinal");